"""How raw features become weights Ψ and events, and when the detector runs."""

from typing import Literal

from pydantic import Field

from maoi.core.types.schema import Typed


class FeatureSettings(Typed):
    psi: Literal["scaled", "raw"] = Field("scaled", description="Whether the terms of Ψ are scaled to 0..1")
    image_weight: float = Field(1.0, ge=0, le=1e6, description="Multiplies the image's Ψ")
    audio_weight: float = Field(1.0, ge=0, le=1e6, description="Multiplies the audio's Ψ")
    signal_weight: float = Field(1.0, ge=0, le=1e6, description="Multiplies the signal's Ψ")

    i_img_full: float = Field(10.0, gt=0, description="The I^img that counts as 1")
    r_img_full: float = Field(0.25, gt=0, description="The R^img that counts as 1")
    v_sem_floor: float = Field(3.5, ge=0, description="The V^sem that counts as 0")
    v_sem_span: float = Field(2.0, gt=0, description="The V^sem above the floor that counts as 1")
    d_sig_full: float = Field(0.1, gt=0, description="The D^sig that counts as 1")
    q_aud_full: float = Field(768_000.0, gt=0, description="The Q^aud that counts as 1")
    q_sig_full: float = Field(3_840.0, gt=0, description="The Q^sig that counts as 1")

    i_img_event: float = Field(3.0, ge=0, description="An I^img above this makes the image busy")
    r_img_event: float = Field(0.05, ge=0, description="So does a change of R^img by more than this")
    v_sem_event: float = Field(3.65, ge=0, description="A V^sem above this makes the audio busy")
    d_sig_event: float = Field(0.02, ge=0, description="A D^sig above this makes the signal busy")
    memory_s: float = Field(10.0, gt=0, description="The time constant of the estimates of Ψ and λ")

    still_share: float = Field(
        0.002, ge=0, le=1, description="A picture is unchanged until more than this share of it differs"
    )
    boxes_max_age_s: float = Field(
        10.0, ge=0, description="Without events or a reused picture, the detector runs at least this often"
    )
    boxes_min_age_s: float = Field(
        2.0, ge=0, description="Without events, the detector runs at most this often"
    )
