"""The sites of a frame: the atoms that a chemical rule links. All statistics and curves are those of the sites."""

from dataclasses import replace

from cpct.clusters.chemistry.bridges import bridged_centres
from cpct.clusters.chemistry.hydrogens import hydrogens_of
from cpct.model.chemistry import SITE, Bridge, HydrogenBond
from cpct.model.frame import Frame
from cpct.model.links import LinkRule


def sites_of(frame: Frame, rule: LinkRule) -> Frame:
    """Reduce a frame to the atoms that the rule links, with their hydrogens or bridges, as `link` takes it.

    For links by distance, and for listed bonds, that is the frame itself.
    """
    if isinstance(rule.chemistry, HydrogenBond):
        return replace(frame, hydrogens=hydrogens_of(frame, rule.d), bonds=None).only(frame.having(SITE))
    if isinstance(rule.chemistry, Bridge):
        return bridged_centres(frame, rule, rule.chemistry)
    return frame
