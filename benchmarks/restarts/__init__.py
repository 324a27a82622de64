"""Does a job whose rank is killed end, under --restarts, as an unbroken one does?"""
