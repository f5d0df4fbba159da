"""Many books in one unattended run.

The coordinator alone touches the disk. A worker, here or on a cluster, is sent a book's files and returns its results.
"""
