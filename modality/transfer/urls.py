from django.urls import path

from modality.transfer.remote import views as remote
from modality.transfer.views import keeping, studies

urlpatterns = [
    path("studies", studies.studies, name="studies"),
    # A foreign study's UID may hold any character.
    path("studies/<path:uid>", studies.study, name="study"),
    path("transfer/send", studies.send, name="send"),
    path("transfer/send/default", studies.send_default, name="send_default"),
    path("transfer/protect", keeping.protect, {"protected": True}, name="protect"),
    path("transfer/unprotect", keeping.protect, {"protected": False}, name="unprotect"),
    path("transfer/delete", keeping.delete, name="delete_studies"),
    path("transfer/archive", studies.archive, name="archive"),
    path("transfer/commit/<int:pk>/<int:node>", studies.commit, name="commit"),
    path("search", remote.search, name="search"),
    path("search/start", remote.start, name="search_start"),
    path("search/<int:pk>/<int:place>/open", remote.open_up, name="search_open"),
    path("search/<int:pk>/<int:place>/retrieve", remote.retrieve, name="search_retrieve"),
    path("search/<int:pk>/<int:place>/move", remote.move, name="search_move"),
]
