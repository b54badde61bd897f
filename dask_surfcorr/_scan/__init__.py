"""What a scanner did to an image, and the curves that the sample has without it."""
