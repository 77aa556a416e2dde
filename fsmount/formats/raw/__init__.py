"""Raw images, in one file or in numbered pieces."""
