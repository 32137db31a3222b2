"""The stages of a recipe that train: pruning or distillation, then quantization-aware training."""

from dataclasses import replace
from functools import partial
from typing import Any

from n2g_edge.compress.prune import prune
from n2g_edge.compress.recipe import Quantize, Recipe
from n2g_edge.data.signal.tones import Tones
from n2g_edge.model_file import Model
from n2g_edge.models.network.decoder import network_decoder_for
from n2g_edge.models.network.session import TrainingSession
from n2g_edge.models.network.transfer import differing_sizes
from n2g_edge.models.quantizer import activation_quantizer, fake_quantize
from n2g_edge.models.registry import decoder_for
from n2g_edge.models.student.shape import STUDENT, StudentOptions, StudentSizes
from n2g_edge.training.request import FitRequest
from n2g_edge.training.sampler import Teacher

QAT_RATE_FACTOR = 0.3


def retrain_model(model: Model, request: FitRequest, recipe: Recipe) -> tuple[Model, dict[str, Any]]:
    """Return the new float model, and facts about each stage."""
    decoder = network_decoder_for(STUDENT if recipe.distil else model.kind)
    teacher: Teacher = partial(decoder_for(model.kind).predict, model)
    # A model with notches of its own is fitted on signal that still holds its tones, which a student is not.
    if recipe.prune and recipe.prune.ensemble and model.own_tones == Tones():
        teacher = _with_student(teacher, model, request, recipe.prune.rounds * recipe.prune.steps)
    stages: dict[str, Any] = {}
    if recipe.distil:
        sizes, teacher_share = (
            recipe.distil.sizes(model.config.get("band", "broad")),
            recipe.distil.teacher_share,
        )
        session_context = decoder.new_session(sizes, _from_any_prior(request, model, sizes), teacher)
    elif recipe.prune:
        session_context, teacher_share = (
            decoder.resumed_session(model, request, teacher),
            recipe.prune.teacher_share,
        )
    else:
        session_context, teacher_share = decoder.resumed_session(model, request), 0.0
    with session_context as session:
        if recipe.distil:
            stages["distil"] = session.train(recipe.distil.steps, "Distilling the student", teacher_share)
        if recipe.prune:
            stages["prune"] = prune(session, recipe.prune)
        if recipe.quantize.steps:
            stages["quantize"] = _train_quantization_aware(session, recipe.quantize, teacher_share)
        fitted = session.to_fitted(stages)
    smaller = replace(
        model,
        kind=STUDENT if recipe.distil else model.kind,
        config=fitted.config,
        weights=fitted.weights,
        warmup_steps=fitted.warmup_steps,
        tones=request.tones,
        cancellation=request.cancellation,
    )
    return smaller, fitted.facts


def _from_any_prior(request: FitRequest, model: Model, sizes: StudentSizes) -> FitRequest:
    """Return the request with the student of the model's prior, if it has one of these sizes."""
    pretrained = model.pretrained.get(STUDENT)
    return replace(
        request, pretrained=None if not pretrained or differing_sizes(pretrained, sizes) else pretrained
    )


def _with_student(teacher: Teacher, model: Model, request: FitRequest, steps: int) -> Teacher:
    """Return the mean of a teacher and a new student. Their errors differ, so it is better than either."""
    decoder, sizes = (
        network_decoder_for(STUDENT),
        StudentOptions(band=model.config.get("band", "broad")).sizes(),
    )
    with decoder.new_session(sizes, _from_any_prior(request, model, sizes)) as session:
        fitted = session.to_fitted(session.train(steps, "Training a second teacher"))
    student = replace(model, kind=STUDENT, config=fitted.config, weights=fitted.weights)
    return lambda samples: (teacher(samples) + decoder.predict(student, samples)) / 2


def _train_quantization_aware(
    session: TrainingSession, plan: Quantize, teacher_share: float
) -> dict[str, Any]:
    network, direct = session.network, session.network.features.front.direct
    network.rounding.quantize = lambda layer, weights: fake_quantize(weights, plan.bits(layer, direct))
    if plan.activation_bits == 8:
        network.rounding.quantize_hidden = activation_quantizer(8)
    return session.train(plan.steps, "Quantization-aware training", teacher_share, QAT_RATE_FACTOR)
