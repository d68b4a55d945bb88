"""The parts of writing a notice that need the crawler: the sizes of a picture, and a last look at the live pages."""
