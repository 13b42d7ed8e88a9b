"""Running any kind of space over cells. Nothing here knows which kind it runs."""
