from django.urls import path

from modality.jobs.views import queue

urlpatterns = [
    path("queue", queue.queue, name="queue"),
    path("queue/<int:pk>/retry", queue.retry, name="job_retry"),
    path("queue/<int:pk>/cancel", queue.cancel, name="job_cancel"),
]
