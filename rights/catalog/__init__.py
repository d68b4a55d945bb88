"""The records of registered works, their versions, and how they are imported and exported."""
