"""Write sample.csv: made-up patients, whose systolic blood pressure `y` is to be predicted.

Six of the twelve features matter. Waist follows BMI closely and has no effect of its own, so a
good sparse model has something to leave out.
"""

import csv
import sys
from pathlib import Path

import numpy as np

PATIENTS = 200
EFFECTS = {
    "age": 0.45,
    "bmi": 1.1,
    "salt_g": 1.6,
    "exercise_h": -1.3,
    "dose_mg": -0.6,
    "smoker": 5.0,
}


def make_table() -> dict[str, np.ndarray]:
    # NumPy promises that this older generator's stream will never change.
    random = np.random.RandomState(7)

    def normal(mean: float | np.ndarray, sd: float) -> np.ndarray:
        return random.normal(mean, sd, PATIENTS)

    age = normal(54, 12).clip(22, 88)
    bmi = normal(27, 4).clip(17, 42)
    exercise = random.gamma(2, 1.6, PATIENTS)
    table = {
        "age": age.round(),
        "bmi": bmi.round(1),
        "waist_cm": normal(25 + 2.5 * bmi, 5).round(),
        "height_cm": normal(171, 9).round(),
        "pulse": normal(76 - 1.2 * exercise, 8).round(),
        "cholesterol": normal(4.2 + 0.02 * age, 0.9).round(1),
        "salt_g": normal(8, 2.2).clip(2).round(1),
        "exercise_h": exercise.round(1),
        "sleep_h": normal(7, 1).round(1),
        "coffee_cups": random.poisson(2, PATIENTS),
        "dose_mg": random.choice([0, 5, 10, 20], PATIENTS),
        "smoker": random.binomial(1, 0.25, PATIENTS),
    }
    pressure = 72 + sum(effect * table[name] for name, effect in EFFECTS.items())
    return table | {"y": normal(pressure, 5).round()}


def write_csv(table: dict[str, np.ndarray], path: Path) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(table)
        writer.writerows([f"{cell:g}" for cell in row] for row in zip(*table.values(), strict=True))


if __name__ == "__main__":
    default = Path(__file__).with_name("sample.csv")
    write_csv(make_table(), Path(sys.argv[1]) if len(sys.argv) > 1 else default)
