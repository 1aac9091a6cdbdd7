"""Tables of conductivity against the loading, as a laboratory or a sweep saves them."""
