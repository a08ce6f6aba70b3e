// go-ethereum compiles libsecp256k1 into the program, but its Go API has no key
// derivation, and cgo cannot include another module's headers. So the part of the
// library's stable C API that gpd calls is declared here.

#include <stddef.h>

typedef unsigned char byte;
typedef struct secp256k1_context_struct context;
typedef struct { byte data[64]; } secp256k1_pubkey;
typedef struct { byte data[64]; } signature;
typedef struct { byte data[65]; } recoverable;
typedef int (*nonce_function)(byte *, const byte *, const byte *, const byte *, void *, unsigned int);

enum { CONTEXT_NONE = 1, UNCOMPRESSED = 2, COMPRESSED = 2 | 1 << 8 };

context *secp256k1_context_create(unsigned int flags);
int secp256k1_context_randomize(context *, const byte *seed);
int secp256k1_ec_pubkey_parse(const context *, secp256k1_pubkey *, const byte *in, size_t size);
int secp256k1_ec_pubkey_serialize(const context *, byte *out, size_t *size, const secp256k1_pubkey *, unsigned int flags);
int secp256k1_ec_pubkey_create(const context *, secp256k1_pubkey *, const byte *secret);
int secp256k1_ec_pubkey_tweak_mul(const context *, secp256k1_pubkey *, const byte *factor);
int secp256k1_ec_pubkey_combine(const context *, secp256k1_pubkey *sum, const secp256k1_pubkey *const *terms, size_t n);
int secp256k1_ecdsa_signature_parse_compact(const context *, signature *, const byte *in);
int secp256k1_ecdsa_verify(const context *, const signature *, const byte *digest, const secp256k1_pubkey *);
int secp256k1_ecdsa_sign_recoverable(const context *, recoverable *, const byte *digest, const byte *secret, nonce_function, const void *);
int secp256k1_ecdsa_recoverable_signature_serialize_compact(const context *, byte *out, int *recovery, const recoverable *);
int secp256k1_ecdsa_recoverable_signature_parse_compact(const context *, recoverable *, const byte *in, int recovery);
int secp256k1_ecdsa_recover(const context *, secp256k1_pubkey *, const recoverable *, const byte *digest);

// Only curve_init changes it, so any thread may use it.
static context *ctx;

static int curve_init(const byte *seed) {
	ctx = secp256k1_context_create(CONTEXT_NONE);
	return ctx != NULL && secp256k1_context_randomize(ctx, seed);
}

static int curve_parse(secp256k1_pubkey *p, const byte *key) {
	return secp256k1_ec_pubkey_parse(ctx, p, key, 33);
}

static void curve_serialize(byte *out, size_t size, const secp256k1_pubkey *p) {
	secp256k1_ec_pubkey_serialize(ctx, out, &size, p, size == 33 ? COMPRESSED : UNCOMPRESSED);
}

static int curve_base_mul(secp256k1_pubkey *p, const byte *secret) {
	return secp256k1_ec_pubkey_create(ctx, p, secret);
}

static int curve_mul(secp256k1_pubkey *p, const byte *factor) {
	return secp256k1_ec_pubkey_tweak_mul(ctx, p, factor);
}

static int curve_add(secp256k1_pubkey *sum, const secp256k1_pubkey *p, const secp256k1_pubkey *q) {
	const secp256k1_pubkey *terms[] = {p, q};
	return secp256k1_ec_pubkey_combine(ctx, sum, terms, 2);
}

// curve_sign gives the recovery id, or -1. No nonce function means RFC 6979's.
static int curve_sign(byte *out, const byte *digest, const byte *secret) {
	recoverable sig;
	int recovery = -1;
	if (secp256k1_ecdsa_sign_recoverable(ctx, &sig, digest, secret, NULL, NULL)) {
		secp256k1_ecdsa_recoverable_signature_serialize_compact(ctx, out, &recovery, &sig);
	}
	return recovery;
}

static int curve_verify(const byte *in, const byte *digest, const secp256k1_pubkey *p) {
	signature sig;
	return secp256k1_ecdsa_signature_parse_compact(ctx, &sig, in) && secp256k1_ecdsa_verify(ctx, &sig, digest, p);
}

static int curve_recover(secp256k1_pubkey *p, const byte *in, int recovery, const byte *digest) {
	recoverable sig;
	return secp256k1_ecdsa_recoverable_signature_parse_compact(ctx, &sig, in, recovery) &&
		secp256k1_ecdsa_recover(ctx, p, &sig, digest);
}
