"""Chemical links: from all the atoms of a frame to its sites, with what a link rule needs to know of them."""
