"""The files for share/. Everything else is declared in setup.cfg."""

from pathlib import Path

from setuptools import setup

SHARED = [
    "package.xml",
    "resource/*.dsv",
    "launch/*.launch.py",
    "config/**/*",
    "urdf/*",
    "worlds/*",
    "rviz/*",
]

setup(
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/auq_ros"]),
        *(
            (str("share/auq_ros" / path.parent), [str(path)])
            for pattern in SHARED
            for path in sorted(Path().glob(pattern))
            if path.is_file()
        ),
    ],
)
