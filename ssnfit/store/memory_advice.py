"""What to change about a fit that needs more memory than it may have."""

from ssnfit.schema.records import DatasetInfo
from ssnfit.schema.spec import FitSpec


def advise_on_memory(info: DatasetInfo, spec: FitSpec, points: int) -> str:
    """A sentence that names only what this fit has."""
    is_image = info.convolution is not None
    remedies = {
        "a lower polynomial_degree": spec.polynomial_degree > 1,
        "criteria set to false": spec.criteria and not is_image,
        "no leave_one_out": spec.leave_one_out,
        "no sum_to": is_image and spec.sum_to is not None,
        "no max_nonzeros": spec.max_nonzeros is not None,
        "fewer points, since each keeps its coefficients": points > 1,
        "fewer targets at a time": info.n_targets > 1,
        "a larger l1, which keeps fewer coefficients": not is_image,
        "a smaller image" if is_image else "fewer rows or features": True,
    }
    listed = "; ".join(remedy for remedy, applies in remedies.items() if applies)
    return f"These would take less: {listed}. Or ask the service's operator for a higher limit."
