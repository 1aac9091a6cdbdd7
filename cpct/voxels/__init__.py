"""What is measured in an image: arrays of voxels in, numbers out. It knows no file and no config."""
