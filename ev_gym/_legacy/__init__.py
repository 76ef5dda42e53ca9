"""All that exists only so that programs and files of earlier releases keep working.

Nothing new may be built on it. `baselines/model.py` belongs here too, but its file's path was
released.
"""
