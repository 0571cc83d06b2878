"""The application that the GeoDjango client migrates and queries."""
