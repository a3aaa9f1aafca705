"""Chat templates. Start with `conversations.py`, which renders them for every check here."""
