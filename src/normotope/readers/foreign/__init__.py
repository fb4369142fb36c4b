"""SpaceEx and Flow* files. Each becomes the text of a model file, for the ordinary reader."""
