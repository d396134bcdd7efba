"""The one error that the solver raises on purpose."""


class InputError(ValueError):
    """The data or an option is wrong. `field` names which."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(field, message)
        self.field = field

    def __str__(self) -> str:
        return str(self.args[1])
