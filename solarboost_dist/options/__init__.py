"""What users can set: how their files are read, and how a model is trained."""
