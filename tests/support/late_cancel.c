/* SANE's test backend lets its reader be cancelled anywhere, also inside malloc, and then hangs
   now and again. With this preloaded, a thread is cancelled only at a system call. */

#include <pthread.h>

int pthread_setcanceltype(int type, int *old) {
    if (old) *old = PTHREAD_CANCEL_DEFERRED;
    return 0;
}
