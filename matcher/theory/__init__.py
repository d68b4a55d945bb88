"""What decision theory and game theory say about binary hashes: error rates, thresholds and lengths."""
