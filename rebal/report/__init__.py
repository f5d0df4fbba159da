"""An outcome as files and terminal text. Nothing here optimizes or audits."""
