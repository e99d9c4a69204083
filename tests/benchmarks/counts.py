"""Counts of events whose rates are known."""


def rates_of(scene, mean):
    """The scene squared, and scaled to a mean count."""
    return scene**2 * (mean / float((scene**2).mean()))


def counts_of(rates, rng):
    return rates.copy(data=rng.poisson(rates.fillna(0))).where(rates.notnull())
