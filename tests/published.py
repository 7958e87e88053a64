"""Models whose currents are known in closed form."""

from math import factorial

from jaxladder import LatticeGas, Move


def open_tasep(length, enter, leave):
    moves = [Move("10", "01", 1), Move("0", "1", "enter", at=0), Move("1", "0", "leave", at=-1)]
    return LatticeGas(length=length, boundary="open", moves=moves, rates={"enter": enter, "leave": leave})


def open_tasep_current(length, enter, leave):
    """By Derrida, Evans, Hakim and Pasquier."""

    def weight(n):
        ballots = {
            p: p * factorial(2 * n - 1 - p) / (factorial(n) * factorial(n - p)) for p in range(1, n + 1)
        }
        return sum(ways * enter**-k * leave ** (k - p) for p, ways in ballots.items() for k in range(p + 1))

    return weight(length - 1) / weight(length)


def rods(size, **ring):
    return LatticeGas(
        **ring, forbid=["1" + "." * k + "1" for k in range(size - 1)], moves=[Move("10", "01", 1)]
    )


def rods_current(size, length, particles):
    free = length - size * particles
    return particles / length * free / (free + particles - 1)
