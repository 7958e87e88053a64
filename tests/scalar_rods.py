"""The continuum ladder, one attempt at a time and straight from its definition. It uses nothing of the package."""

import random

import numpy as np


def scalar_means(
    *, length, particles, alpha, gamma, beta_ud, beta_du, bias, step, contact, attempts, blocks=50
):
    """Return the mean and the standard error of R, j_u and j_d, by name. The currents count the steps that are made."""
    uniform = random.Random(0).random
    x = [index * length / particles for index in range(particles)]
    lane = [index % 2 for index in range(particles)]
    hop_rates = (gamma, alpha)
    leaving_rates = (beta_ud, beta_du)
    least_steps = (-step / 2, step * (bias - 1) / 2)
    attempt_rate = max(hop_rates) + max(leaving_rates)
    per_block = attempts // blocks
    block_time = per_block / (particles * attempt_rate)

    by_block = []
    for _ in range(blocks + 1):
        in_u = 0
        displacement = [0.0, 0.0]
        for _ in range(per_block):
            i = int(uniform() * particles)
            in_u += 1 - lane[i]
            pick = uniform() * attempt_rate
            if pick < hop_rates[lane[i]]:
                new_x, new_lane = x[i] + least_steps[lane[i]] + step * uniform(), lane[i]
            elif pick < hop_rates[lane[i]] + leaving_rates[lane[i]]:
                new_x, new_lane = x[i], 1 - lane[i]
            else:
                continue
            after = (i + 1) % particles
            gap_behind = new_x - x[i - 1] + (length if i == 0 else 0)
            gap_ahead = x[after] - new_x + (length if after == 0 else 0)
            fits_behind = gap_behind >= (1 if lane[i - 1] == new_lane else contact)
            fits_ahead = gap_ahead >= (1 if lane[after] == new_lane else contact)
            if fits_behind and fits_ahead:
                displacement[lane[i]] += new_x - x[i]
                x[i], lane[i] = new_x, new_lane
        by_block.append([in_u / per_block, *(each / block_time / length for each in displacement)])

    measured = np.array(by_block[1:])  # The first block is the burn-in.
    errors = measured.std(axis=0, ddof=1) / np.sqrt(blocks)
    return dict(zip(("R", "j_u", "j_d"), zip(measured.mean(axis=0), errors, strict=True), strict=True))
