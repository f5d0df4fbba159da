"""Local methods for smooth functions that bend the wrong way, such as risk floors and risk shares."""
