"""Field campaigns: nodes serve real clients by a timetable, and their records are collected."""
