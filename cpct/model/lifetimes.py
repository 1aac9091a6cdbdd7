"""The section [lifetimes]: how far the links of a trajectory are followed."""

from cpct.model.schema import Count, Section


class Lifetimes(Section, frozen=True):
    """The section [lifetimes]: each link is followed for up to `lags` frames."""

    lags: Count = 100
