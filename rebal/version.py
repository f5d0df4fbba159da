"""The release and the version of the result format."""

__version__ = "0.2.0"
RESULT_FORMAT = 1
