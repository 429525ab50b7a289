"""Pose files as people save them: CSV, TUM and their like."""
