/* quota_fs MOUNTPOINT: the working directory again, through FUSE. While it has a file called "full",
 * writes seem to work but are dropped, and the next close says EDQUOT, as on NFS over quota. */
#define FUSE_USE_VERSION 31
#include <errno.h>
#include <fuse.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define RESULT(call) ((call) < 0 ? -errno : 0)
typedef struct fuse_file_info info;

static char has_dropped[4096];

static const char *here(const char *path) { return path[1] ? path + 1 : "."; }

static void *start(struct fuse_conn_info *connection, struct fuse_config *config) {
    config->use_ino = 1;
    config->attr_timeout = config->entry_timeout = 0;
    puts("mounted");
    fflush(stdout);
    return NULL;
}

static int get_attributes(const char *path, struct stat *found, info *file) {
    return RESULT(file ? fstat(file->fh, found) : lstat(here(path), found));
}

static int create(const char *path, mode_t mode, info *file) {
    int descriptor = open(here(path), file->flags, mode);
    file->fh = descriptor;
    return RESULT(descriptor);
}

static int open_file(const char *path, info *file) { return create(path, 0, file); }

static int read_file(const char *path, char *data, size_t size, off_t offset, info *file) {
    return pread(file->fh, data, size, offset);
}

static int write_file(const char *path, const char *data, size_t size, off_t offset, info *file) {
    if (access("full", F_OK) != 0)
        return pwrite(file->fh, data, size, offset);
    has_dropped[file->fh] = 1;
    return size;
}

static int flush(const char *path, info *file) {
    int result = has_dropped[file->fh] ? -EDQUOT : 0;
    has_dropped[file->fh] = 0;
    return result;
}

static int set_length(const char *path, off_t length, info *file) {
    return RESULT(file ? ftruncate(file->fh, length) : truncate(here(path), length));
}

static int release(const char *path, info *file) { return RESULT(close(file->fh)); }
static int remove_file(const char *path) { return RESULT(unlink(here(path))); }
static int make_directory(const char *path, mode_t mode) { return RESULT(mkdir(here(path), mode)); }
static int add_name(const char *from, const char *to) { return RESULT(link(here(from), here(to))); }
static int move(const char *from, const char *to, unsigned flags) { return RESULT(rename(here(from), here(to))); }

int main(int count, char **arguments) {
    struct fuse_operations operations = {
        .init = start, .getattr = get_attributes, .create = create, .open = open_file, .read = read_file,
        .write = write_file, .flush = flush, .truncate = set_length, .release = release,
        .unlink = remove_file, .link = add_name, .rename = move, .mkdir = make_directory,
    };
    struct fuse_args none = FUSE_ARGS_INIT(1, arguments);
    struct fuse *system = fuse_new(&none, &operations, sizeof operations, NULL);
    return !system || fuse_mount(system, arguments[1]) || fuse_loop(system);
}
