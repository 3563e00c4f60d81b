"""What a run still has to do, found by playing its procedure forward."""
