"""Local features: blobs that survive rescaling and rotation, each described by 128 bits and filed under a word."""
