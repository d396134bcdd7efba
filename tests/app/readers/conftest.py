def pytest_make_parametrize_id(val):
    """Archives hold the time of writing, which must not get into a test's name."""
    return "bytes" if isinstance(val, bytes) else ascii(val)[1:41] if _is_long_text(val) else None


def _is_long_text(value):
    return isinstance(value, str) and len(value) > 40
