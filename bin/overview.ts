/** What both `--help` and the man page begin with. */
export const OVERVIEW = `A TARGET is HOST[:NAME]. HOST is local, a name given with connect -n, or
anything that ssh takes. The NAME - is the session last attached.
hawser HOST:NAME attaches, creating the session if it is missing.
hawser HOST attaches to its one session, offers a choice, or creates one.

Escapes, after Enter: ~. detach, ~R reconnect, ~# status, ~^Z suspend,
~s switch session, ~v paste an image, ~Y allow a request, ~? help, ~~ a tilde.`;
