"""Portfolio imports: finding an owner's pictures on their site, registering them, and undoing that."""
