"""Build tf2_msgs/TFMessage, which PyPI lacks, into the wheel runtime that runs this file.

ROS's own generators write the code. Compiling it directly, not through ament_cmake, spares us
CMake and the wheels' CMake files, which name folders of the machine that built them.
"""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from rosidl_cli.command.generate.api import generate

PREFIX = Path(sys.prefix)
DEFINITION = "geometry_msgs/TransformStamped[] transforms\n"
TYPE_HASH = "RIHS01_e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087"
DEPENDENCIES = ("builtin_interfaces", "std_msgs", "geometry_msgs")
TYPE_SUPPORTS = ("fastrtps_c", "introspection_c")
LIBRARIES = (
    "fastcdr",
    "rcutils",
    "rosidl_runtime_c",
    "rosidl_typesupport_c",
    "geometry_msgs__rosidl_generator_c",
    "geometry_msgs__rosidl_generator_py",
    *(f"rosidl_typesupport_{name}" for name in TYPE_SUPPORTS),
    *(f"geometry_msgs__rosidl_typesupport_{name}" for name in TYPE_SUPPORTS),
)


def generate_sources(work: Path) -> Path:
    definition = work / "definition" / "msg" / "TFMessage.msg"
    definition.parent.mkdir(parents=True)
    definition.write_text(DEFINITION)
    sources = work / "tf2_msgs"
    implementations = [f"rosidl_typesupport_{name}" for name in TYPE_SUPPORTS]
    generators = [
        {"types": ["c"]},
        {"types": ["py[typesupport_implementations: [rosidl_typesupport_c]]"]},
        {"typesupports": [f"c[typesupport_implementations: {implementations}]"]},
        *({"typesupports": [name]} for name in TYPE_SUPPORTS),
    ]
    for generator in generators:  # one at a time, or each gets an output folder of its own
        generate(
            package_name="tf2_msgs",
            interface_files=[f"{definition.parents[1]}:msg/TFMessage.msg"],
            include_paths=[str(PREFIX / "share" / name) for name in DEPENDENCIES],
            output_path=sources,
            **generator,
        )
    if not any(TYPE_HASH in path.read_text() for path in sources.rglob("*.json")):
        sys.exit("The generated TFMessage does not have the type hash of the real one.")
    return sources


def compiler(cpp: bool) -> list[str]:
    return shlex.split(os.environ.get("CXX") or "c++" if cpp else os.environ.get("CC") or "cc")


def compile_sources(sources: Path) -> list[Path]:
    headers = PREFIX / "include"
    includes = [sources.parent, sysconfig.get_path("include"), np.get_include(), headers]
    includes += [folder for folder in headers.iterdir() if (folder / folder.name).is_dir()]

    def compile_one(source: Path) -> Path:
        cpp, output = source.suffix == ".cpp", source.with_name(f"{source.name}.o")
        flags = ["-O2", "-fPIC", "-DNDEBUG", *(["-std=c++17"] if cpp else [])]
        flags += [f"-I{folder}" for folder in includes]
        subprocess.run([*compiler(cpp), *flags, "-c", source, "-o", output], check=True)
        return output

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(compile_one, [*sources.rglob("*.cpp"), *sources.rglob("*.c")]))


def install(sources: Path, objects: list[Path]) -> None:
    package = Path(sysconfig.get_path("platlib")) / "tf2_msgs"
    shutil.rmtree(package, ignore_errors=True)
    (package / "msg").mkdir(parents=True)
    (package / "__init__.py").touch()
    for module in sources.glob("msg/*.py"):
        shutil.copy(module, package / "msg")
    extension = package / "tf2_msgs_s__rosidl_typesupport_c.so"
    libraries = [f"-L{PREFIX / 'lib'}", *(f"-l{name}" for name in LIBRARIES)]
    subprocess.run([*compiler(True), "-shared", *objects, *libraries, "-o", extension], check=True)
    # ROS loads each type support by its library's name; here one library holds them all.
    for name in TYPE_SUPPORTS:
        alias = PREFIX / "lib" / f"libtf2_msgs__rosidl_typesupport_{name}.so"
        alias.unlink(missing_ok=True)
        alias.symlink_to(extension)


def main() -> None:
    os.environ["AMENT_PREFIX_PATH"] = str(PREFIX)  # where the generators find their templates
    with tempfile.TemporaryDirectory() as work:
        sources = generate_sources(Path(work))
        install(sources, compile_sources(sources))
    trial = "import rclpy.serialization as s, tf2_msgs.msg as m; s.serialize_message(m.TFMessage())"
    subprocess.run([sys.executable, "-c", trial], check=True)


if __name__ == "__main__":
    main()
