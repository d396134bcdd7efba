"""What rounding allows, in the figures that every layer shares."""

EPS = 2.0**-52
COEFFICIENT_TOLERANCE = 1e-9
LEAST_WEIGHT = 1e-14  # of ‖aⱼ‖²: the faintest proximal term that a Cholesky factor can feel
GRAM_ROUNDING = 1e-14  # of an inner product, relative to its columns' norms
HAT_ACCURACY = 1e-7  # what a proximal term and rounding may take from a trace or a leverage
