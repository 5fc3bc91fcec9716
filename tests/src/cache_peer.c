/* Uses the cache in argv[1] through the original library. Each line of input is a call:
 *
 *     VERB URL TAG [NUMBER]
 *
 * and each is answered with "CODE TIMESTAMP PATH". NUMBER is a timestamp, or for "each-add",
 * "each-query" and "each-delete" how many URLs, which are URL with a number after it.
 */
#include <globus_gass_cache.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static globus_gass_cache_t cache;

static int each(const char *verb, const char *prefix, const char *tag, unsigned long count) {
    for (unsigned long number = 0; number < count; number++) {
        char url[1100], *path = NULL;
        unsigned long stamp;
        globus_bool_t locked;
        int failed;
        snprintf(url, sizeof url, "%s%lu", prefix, number);
        if (!strcmp(verb, "add"))
            failed = globus_gass_cache_add(cache, url, tag, GLOBUS_TRUE, &stamp, &path) < 0
                || globus_gass_cache_add_done(cache, url, tag, 1);
        else if (!strcmp(verb, "query"))
            failed = globus_gass_cache_query(cache, url, tag, GLOBUS_TRUE, &stamp, &path, &locked);
        else
            failed = globus_gass_cache_delete(cache, url, tag, 1, GLOBUS_FALSE);
        free(path);
        if (failed) return -1;
    }
    return 0;
}

int main(int argc, char **argv) {
    char line[4096], verb[16], url[1024], tag[1024];
    if (argc != 2 || globus_module_activate(GLOBUS_COMMON_MODULE)
        || globus_module_activate(GLOBUS_GASS_CACHE_MODULE) || globus_gass_cache_open(argv[1], &cache))
        return 1;
    while (fgets(line, sizeof line, stdin)) {
        unsigned long number = 0;
        char *path = NULL;
        globus_bool_t locked;
        int code;
        if (sscanf(line, "%15s %1023s %1023s %lu", verb, url, tag, &number) < 3) return 2;
        if (!strcmp(verb, "add"))
            code = globus_gass_cache_add(cache, url, tag, GLOBUS_TRUE, &number, &path);
        else if (!strcmp(verb, "done"))
            code = globus_gass_cache_add_done(cache, url, tag, number);
        else if (!strcmp(verb, "query"))
            code = globus_gass_cache_query(cache, url, tag, GLOBUS_TRUE, &number, &path, &locked);
        else if (!strcmp(verb, "delete"))
            code = globus_gass_cache_delete(cache, url, tag, number, GLOBUS_FALSE);
        else if (!strcmp(verb, "cleanup"))
            code = globus_gass_cache_cleanup_tag_all(cache, tag);
        else if (!strncmp(verb, "each-", 5))
            code = each(verb + 5, url, tag, number);
        else
            return 2;
        printf("%d %lu %s\n", code, number, path ? path : "-");
        fflush(stdout);
        free(path);
    }
    return globus_gass_cache_close(&cache) != 0;
}
