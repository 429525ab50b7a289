"""What setup.cfg cannot say."""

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
    python_requires=">=3.10",  # in setup.cfg it becomes an object that colcon cannot read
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
