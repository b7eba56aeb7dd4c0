from modality.quality.models.display import DisplayCheck

__all__ = ["DisplayCheck"]
