import shutil
import struct
import subprocess

import av
import numpy as np
import pytest
from PIL import Image, TiffImagePlugin

from maoi.agent.sensors.files import modality_of, open_video
from maoi.core.errors import InputError
from maoi.core.settings.sensors import SensorSettings
from support.sensors.clips import (
    add_video,
    cut,
    mux_frames,
    mux_sound,
    number_of,
    numbered,
    tone,
    write_video,
)

RED, BLUE = (255, 0, 0), (0, 0, 255)


def marked():
    """64 wide and 48 high, red in the top left corner and blue in the top right."""
    pixels = np.zeros((48, 64, 3), np.uint8)
    pixels[:16, :16], pixels[:16, -16:] = RED, BLUE
    return pixels


def corner_of(pixels, colour):
    corners = {"top left": (4, 4), "top right": (4, -4), "bottom left": (-4, 4), "bottom right": (-4, -4)}
    return next(name for name, at in corners.items() if np.abs(pixels[at] - np.array(colour)).max() < 30)


def with_matrix(path, a, b, c, d):
    content = bytearray(path.read_bytes())
    at = content.index(b"tkhd") + 44
    content[at : at + 36] = struct.pack(">9i", a << 16, b << 16, 0, c << 16, d << 16, 0, 0, 0, 1 << 30)
    path.write_bytes(content)
    return path


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", {}),
        ("12:30 ünï%d.mkv", {}),
        ("a.ts", {}),
        ("reordered.avi", {"bf": "2", "b_strategy": "0"}),
        ("a.avi", {"codec": "mpeg4"}),
        ("a.webm", {"codec": "libvpx"}),
        ("grey.mkv", {"codec": "ffv1", "pix_fmt": "gray"}),
        ("deep.mkv", {"codec": "ffv1", "pix_fmt": "yuv420p10le"}),
        ("a.y4m", {"codec": "rawvideo"}),
    ],
)
def test_frames_come_in_order_at_their_times(tmp_path, name, options):
    video = open_video(write_video(tmp_path / name, **options))
    frames = list(video)
    assert (video.width, video.height, frames[0].pixels.shape) == (64, 48, (48, 64, 3))
    assert [number_of(frame.pixels) for frame in frames] == list(range(30))
    assert [frame.start_s for frame in frames] == pytest.approx(np.arange(30) / 10)


@pytest.mark.parametrize(
    ("name", "options"), [("a.h264", {}), ("a.mjpeg", {"codec": "mjpeg", "pix_fmt": "yuvj420p"})]
)
def test_a_bare_stream_is_known_without_its_suffix(tmp_path, name, options):
    frames = list(open_video(write_video(tmp_path / name, **options).rename(tmp_path / "capture")))
    assert [number_of(frame.pixels) for frame in frames] == list(range(30))
    assert (np.diff([frame.start_s for frame in frames]) > 0.03).all()


TURNS = [
    ((0, 1, -1, 0), (48, 64), "top right", "bottom right"),
    ((-1, 0, 0, -1), (64, 48), "bottom right", "bottom left"),
    ((0, -1, 1, 0), (48, 64), "bottom left", "top left"),
    ((-1, 0, 0, 1), (64, 48), "top right", "top left"),
]


@pytest.mark.parametrize(("matrix", "size", "red", "blue"), TURNS, ids=["90", "180", "270", "mirrored"])
def test_rotation_is_applied_once(tmp_path, matrix, size, red, blue):
    video = open_video(with_matrix(write_video(tmp_path / "phone.mp4", [marked()] * 3), *matrix))
    assert (video.width, video.height) == size
    assert {(corner_of(frame.pixels, RED), corner_of(frame.pixels, BLUE)) for frame in video} == {(red, blue)}


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="the ffmpeg program is not installed")
def test_rotation_agrees_with_the_ffmpeg_program(tmp_path):
    path = with_matrix(write_video(tmp_path / "phone.mp4", [marked()]), 0, 1, -1, 0)
    subprocess.run(["ffmpeg", "-v", "error", "-i", path, tmp_path / "shown.png"], check=True)
    shown = np.asarray(Image.open(tmp_path / "shown.png"), int)
    assert np.abs(next(iter(open_video(path))).pixels - shown).mean() < 2


@pytest.mark.parametrize("name", ["a.mkv", "a.mp4"])
def test_a_variable_frame_rate_keeps_its_times(tmp_path, name):
    path = write_video(tmp_path / name, 6, times_ms=[500, 520, 540, 1500, 4000, 4100], bf="0")
    assert [frame.start_s for frame in open_video(path)] == pytest.approx([0, 0.02, 0.04, 1, 3.5, 3.6])


def test_joined_recordings_of_two_sizes_run_on_at_the_first_size(tmp_path):
    first = write_video(tmp_path / "1.ts", 10)
    second = write_video(tmp_path / "2.ts", [numbered(index, 128, 96) for index in range(10, 20)])
    (tmp_path / "both.ts").write_bytes(first.read_bytes() + second.read_bytes())
    frames = list(open_video(tmp_path / "both.ts"))
    assert {frame.pixels.shape for frame in frames} == {(48, 64, 3)}
    assert [number_of(frame.pixels) for frame in frames] == list(range(20))
    assert [frame.start_s for frame in frames] == pytest.approx(np.arange(20) / 10)


def test_the_main_picture_is_found_among_other_streams(tmp_path):
    with av.open(str(tmp_path / "a.mkv"), "w") as container:
        sound = container.add_stream("aac", 16_000, layout="mono")
        preview, main = add_video(container, (32, 24)), add_video(container)
        mux_sound(sound, tone(3, 16_000))
        mux_frames(preview, [numbered(50, 32, 24)] * 5)
        mux_frames(main, map(numbered, range(5)))
    assert [number_of(frame.pixels) for frame in open_video(tmp_path / "a.mkv")] == list(range(5))
    assert modality_of(tmp_path / "a.mkv") == "image"


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("a.mp4", {}, "cut short"),
        ("a.mp4", {"muxer": {"movflags": "faststart"}}, "cut short"),
        ("a.mkv", {}, "cut short"),
        ("a.avi", {"codec": "mpeg4"}, "cut short"),
    ],
)
def test_a_cut_video_is_not_taken_for_a_short_one(tmp_path, name, options, cause):
    noise = list(np.random.default_rng(0).integers(0, 255, (20, 48, 64, 3), np.uint8))
    with pytest.raises(InputError, match=f"{name} .*{cause}"):
        list(open_video(cut(write_video(tmp_path / name, noise, **options))))


@pytest.mark.parametrize(
    ("orientation", "red", "blue"),
    [
        (1, "top left", "top right"),
        (2, "top right", "top left"),
        (3, "bottom right", "bottom left"),
        (6, "top right", "bottom right"),
        (8, "bottom left", "top left"),
    ],
)
def test_a_photo_is_turned_as_its_exif_says(tmp_path, orientation, red, blue):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(marked()).save(tmp_path / "photo.jpg", exif=exif)
    (frame,) = open_video(tmp_path / "photo.jpg")
    assert (corner_of(frame.pixels, RED), corner_of(frame.pixels, BLUE)) == (red, blue)


@pytest.mark.parametrize(
    ("name", "mode", "value", "expected"),
    [
        ("a.png", "L", 100, 100),
        ("a.png", "I;16", 100 * 257, 100),
        ("a.png", "RGBA", (0, 0, 0, 0), 255),
        ("a.jpg", "CMYK", (155, 155, 155, 0), 100),
        ("a.gif", "L", 100, 100),
        ("a.bmp", "RGB", (100, 100, 100), 100),
        ("a.webp", "RGB", (100, 100, 100), 100),
        ("a.tif", "F", 0.4, 102),
        ("a.pgm", "L", 100, 100),
    ],
)
def test_every_kind_of_pixel_becomes_rgb(tmp_path, name, mode, value, expected):
    Image.new(mode, (7, 5), value).save(tmp_path / name)
    (frame,) = open_video(tmp_path / name)
    assert frame.pixels.shape == (5, 7, 3)
    assert frame.pixels == pytest.approx(np.full((5, 7, 3), expected), abs=2)


def test_an_animation_is_a_video(tmp_path):
    first, *rest = (Image.fromarray(numbered(index)) for index in range(4))
    first.save(tmp_path / "a.gif", save_all=True, append_images=rest, duration=200)
    frames = list(open_video(tmp_path / "a.gif"))
    assert [(number_of(frame.pixels), round(frame.start_s, 3)) for frame in frames] == [
        (index, index / 5) for index in range(4)
    ]


def test_a_folder_plays_in_the_order_of_its_numbers(tmp_path):
    for index, name in enumerate(["img1.png", "IMG2.JPG", "img10.png"]):
        Image.fromarray(numbered(index, 64 + index)).save(tmp_path / name)
    (tmp_path / "._img1.png").write_bytes(b"a Mac's note")
    (tmp_path / "img1.txt").write_text("labels")
    frames = list(open_video(tmp_path, SensorSettings(image_rate_hz=2)))
    assert [(number_of(frame.pixels), frame.start_s) for frame in frames] == [(0, 0), (1, 0.5), (2, 1)]
    assert {frame.pixels.shape for frame in frames} == {(48, 64, 3)}


def test_a_cut_picture_is_named(tmp_path):
    for name in ("1.jpg", "2.jpg"):
        Image.effect_noise((64, 64), 50).save(tmp_path / name)
    cut(tmp_path / "2.jpg")
    with pytest.raises(InputError, match=r"2\.jpg is cut short"):
        list(open_video(tmp_path))


def test_a_huge_picture_is_refused_before_it_is_unpacked(tmp_path):
    (tmp_path / "huge.pgm").write_bytes(b"P5\n10000 10000\n255\n" + bytes(100))
    with pytest.raises(InputError, match="10000 x 10000, and the limit is 80 megapixels"):
        open_video(tmp_path / "huge.pgm")


@pytest.mark.parametrize("tags", [{50706: b"\1\4\0\0"}, {254: 1, 330: 8}], ids=["DNG", "NEF"])
def test_a_raw_photo_is_named_and_not_read_as_its_thumbnail(tmp_path, tags):
    Image.fromarray(marked()).save(tmp_path / "photo", "TIFF", tiffinfo=tags)
    with pytest.raises(InputError, match=r"raw photo.*export it as JPEG"):
        open_video(tmp_path / "photo")


def test_a_tiffs_thumbnail_is_passed_over(tmp_path):
    with TiffImagePlugin.AppendingTiffWriter(tmp_path / "scan.tif", new=True) as pages:
        for pixels, is_thumbnail in ((marked()[::4, ::4], 1), (marked(), 0)):
            Image.fromarray(pixels).save(pages, "TIFF", tiffinfo={254: is_thumbnail})
            pages.newFrame()
    (frame,) = open_video(tmp_path / "scan.tif")
    assert np.array_equal(frame.pixels, marked())


@pytest.mark.parametrize("name", ["pages.tif", "animation.webp"])
def test_further_pictures_in_one_file_are_told_of(tmp_path, name):
    first, *others = (Image.fromarray(np.roll(marked(), 8 * at, axis=1)) for at in range(4))
    first.save(tmp_path / name, save_all=True, append_images=others)
    assert "left out: 3 more in the file" in open_video(tmp_path / name).understood
