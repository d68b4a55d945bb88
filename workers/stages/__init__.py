"""The stages that a picture passes through: visit, download, identification and recording."""
