"""The pure rules that give a use its verdict."""
