"""Classes that a user teaches from a few photos, on top of ResNet-18."""
