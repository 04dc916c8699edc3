"""The simulated data of `chainwright new`, made without the library. Run this file to write them again."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
from scipy.integrate import odeint

TEMPLATES = Path(__file__).resolve().parents[2] / "src" / "chainwright" / "workflow" / "templates"
SEED = 1

TRUTH = {
    "starter": {"C0": 10, "k_convert": 0.6, "k_clear": 0.15, "sigma": 0.1},
    "population": {"ka": 1.2, "V_per_kg": 0.5, "CL_typical": 4, "CL_spread": 0.15, "sigma": 0.12},
    "blots": {"k_ERK": 1.5, "k_DUSP": 4, "turnover": 0.04, "sigma": 0.08},
    "forecast": {
        "R0": (1.22, 1.2),
        "population": 2_000_000,
        "admitted": 0.01,
        "background": 8,
        "dispersion": 100,
    },
}


def bateman(time, inflow, outflow):
    """What is left of a unit that flows in and out again at these rates."""
    time = np.maximum(time, 0)
    return inflow / (inflow - outflow) * (np.exp(-outflow * time) - np.exp(-inflow * time))


def starter(rng, C0, k_convert, k_clear, sigma):
    rows = ["Time (h),Prodrug (mg/L),Drug (mg/L)"]
    for time in (0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24):
        exact = C0 * np.array([np.exp(-k_convert * time), bateman(time, k_convert, k_clear)])
        prodrug, drug = exact * rng.lognormal(0, sigma, 2)
        rows.append(f"{time:g},{f'{prodrug:.3g}' * (time <= 8)},{drug:.3g}")
    return {"data.csv": rows}


def population(rng, ka, V_per_kg, CL_typical, CL_spread, sigma):
    samples, doses = ["patient,weight (kg),Time (h),Concentration (mg/L)"], ["patient,Time (h),amount (mg)"]
    for patient, weight in enumerate((70, 58, 84, 66, 92, 75), start=1):
        volume, amount = V_per_kg * weight, 200 if patient <= 3 else 400
        rate = CL_typical * 10 ** rng.normal(0, CL_spread) / volume
        doses += [f"{patient},{time},{amount}" for time in (0, 12)]
        for time in (0.5, 1, 2, 4, 8, 11.5, 14, 24):
            exact = amount / volume * (bateman(time, ka, rate) + bateman(time - 12, ka, rate))
            samples.append(f"{patient},{weight},{time:g},{exact * rng.lognormal(0, sigma):.3g}")
    return {"concentrations.csv": samples, "doses.csv": doses}


def blots(rng, k_ERK, k_DUSP, turnover, sigma):
    def rates(state, _, EGF, inhibitor, copies):
        pMEK, pERK, DUSP = state
        return [
            0.3 * (0.05 + EGF) * (1 - pMEK) - 0.3 * pMEK,
            k_ERK * (1 - inhibitor) * pMEK * (1 - pERK) - (0.3 + k_DUSP * DUSP) * pERK,
            turnover * (copies * pERK - DUSP),
        ]

    times, courses = (0, 2, 5, 10, 20, 40, 60), {}
    for name, (inhibitor, copies) in {"control": (0, 1), "inhibited": (0.7, 1), "knock_out": (0, 0)}.items():
        resting = odeint(rates, [0, 0, 0], [0, 2000], (0, 0, copies), rtol=1e-10)[-1]
        courses[name] = odeint(rates, resting, times, (1, inhibitor, copies), rtol=1e-10)
    bands = ["gel,experiment,antibody,Time (min),signal"]
    for gel, other in (("g1", "inhibited"), ("g2", "knock_out")):
        for index, antibody in enumerate(("pMEK", "pERK")):
            scale, offset = rng.lognormal(np.log([1000, 20]), 0.5)
            for name in ("control", other):
                signals = (scale * courses[name][:, index] + offset) * rng.lognormal(0, sigma, len(times))
                bands += [f"{gel},{name},{antibody},{t},{x:.0f}" for t, x in zip(times, signals, strict=True)]
    folds = ["experiment,Time (min),induction"]
    for name in ("control", "inhibited"):
        ratios = courses[name][3:, 2] / courses[name][0, 2] * rng.lognormal(0, sigma, 4)
        folds += [f"{name},{time},{ratio:.3g}" for time, ratio in zip(times[3:], ratios, strict=True)]
    return {"blots.csv": bands, "induction.csv": folds}


def season(R0, population, weeks):
    """Weekly infections of a renewal process. The generation time has mean 3.2 days and SD 1.6."""
    lags = np.arange(1, 15)
    weights = lags**3 * np.exp(-lags / 0.8)
    infections = [100.0] * len(lags)
    for _ in range(7 * weeks):
        susceptible = 1 - sum(infections) / population
        infections.append(R0 * susceptible * np.average(infections[: -len(lags) - 1 : -1], weights=weights))
    return np.reshape(infections[len(lags) :], (-1, 7)).sum(axis=1)


def forecast(rng, R0, population, admitted, background, dispersion):
    infections = np.concatenate([season(R0[0], population, 52), season(R0[1], population, 12)])
    means = background + admitted * infections
    counts = rng.negative_binomial(dispersion, dispersion / (dispersion + means))
    rows = (f"{date(2023, 10, 7) + timedelta(weeks=week)},{count}" for week, count in enumerate(counts))
    return {"admissions.csv": ["date,admissions", *rows]}


def simulated(template):
    files = globals()[template](np.random.default_rng(SEED), **TRUTH[template])
    return {TEMPLATES / template / name: "\n".join([*rows, ""]) for name, rows in files.items()}


if __name__ == "__main__":
    for template in TRUTH:
        for path, text in simulated(template).items():
            path.write_text(text, encoding="utf-8")
