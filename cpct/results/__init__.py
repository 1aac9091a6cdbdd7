"""A `Result`: its folder, and comparing and plotting it."""
