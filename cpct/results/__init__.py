"""The `Result` of a run: writing its folder, reading it back, comparing two results and plotting them."""
