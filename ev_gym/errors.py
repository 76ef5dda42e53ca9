"""The errors and warnings that a user's input can cause."""


class EVGymError(Exception):
    """A mistake the user can mend. Its message is one line: the cause, then the remedy."""


class OptionError(EVGymError, ValueError):
    """A senseless option, action, day or name."""


class DataError(EVGymError, ValueError):
    """Data that cannot be had, read or used."""


class DataWarning(UserWarning):
    """Data that was usable only in part or under an assumption, which the message states."""


class PolicyWarning(UserWarning):
    """A policy runs, but leaves a part of the station idle, or was made for other traffic."""
