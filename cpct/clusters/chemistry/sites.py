"""The sites of a frame: the atoms that a chemical rule links. All statistics and curves are those of the sites."""

from dataclasses import replace

from cpct.clusters.chemistry.bridges import bridged_centres
from cpct.clusters.chemistry.hydrogens import hydrogens_of
from cpct.model.chemistry import SITE, Bridge, HydrogenBond
from cpct.model.frame import Frame
from cpct.model.links import LinkRule


def sites_of(frame: Frame, rule: LinkRule) -> Frame:
    """Prepare a frame for the search for chemical links, by reducing it to the atoms that the rule can link.

    For hydrogen bonds, the new frame also holds the directions of the donors' hydrogens. For bridges such as Si–O–Si,
    it holds the central atoms, with their bridges as bonds. For links by distance, and for bonds from a list, the frame
    is returned as it is.
    """
    if isinstance(rule.chemistry, HydrogenBond):
        return replace(frame, hydrogens=hydrogens_of(frame, rule.d), bonds=None).only(frame.having(SITE))
    if isinstance(rule.chemistry, Bridge):
        return bridged_centres(frame, rule, rule.chemistry)
    return frame
