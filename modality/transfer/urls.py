from django.urls import path

from modality.transfer import keeping_views, views
from modality.transfer.remote import views as remote

urlpatterns = [
    path("studies", views.studies, name="studies"),
    # A foreign study's UID may hold any character.
    path("studies/<path:uid>", views.study, name="study"),
    path("transfer/send", views.send, name="send"),
    path("transfer/send/default", views.send_default, name="send_default"),
    path("transfer/protect", keeping_views.protect, {"protected": True}, name="protect"),
    path("transfer/unprotect", keeping_views.protect, {"protected": False}, name="unprotect"),
    path("transfer/delete", keeping_views.delete, name="delete_studies"),
    path("transfer/archive", views.archive, name="archive"),
    path("transfer/commit/<int:pk>/<int:node>", views.commit, name="commit"),
    path("search", remote.search, name="search"),
    path("search/start", remote.start, name="search_start"),
    path("search/<int:pk>/<int:place>/open", remote.open_up, name="search_open"),
    path("search/<int:pk>/<int:place>/retrieve", remote.retrieve, name="search_retrieve"),
    path("search/<int:pk>/<int:place>/move", remote.move, name="search_move"),
]
