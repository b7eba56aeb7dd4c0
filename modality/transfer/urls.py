from django.urls import path

from modality.transfer import views

urlpatterns = [
    path("studies", views.studies, name="studies"),
    # A foreign study's UID may hold any character.
    path("studies/<path:uid>", views.study, name="study"),
    path("transfer/send", views.send, name="send"),
    path("transfer/archive", views.archive, name="archive"),
    path("transfer/commit/<int:pk>/<int:node>", views.commit, name="commit"),
]
