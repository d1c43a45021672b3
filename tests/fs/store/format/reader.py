"""Usage: reader.py PASSPHRASE-FILE PATH BACKEND...

Prints a file of an encrypted pool. It follows docs/format*.md, and shares no
code with ncfs. It reads layouts that have one block a position, with all their
data shards there, and checks every MAC of what it reads.
"""
import glob
import hashlib
import io
import struct
import subprocess
import sys
import zlib

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from cryptography.hazmat.primitives.kdf.scrypt import Scrypt

UNIT = 4096
SLICE = 32768


class Fields(io.BytesIO):
    def take(self, form):
        values = struct.unpack('<' + form,
                               self.read(struct.calcsize('<' + form)))
        return values if len(values) > 1 else values[0]

    def string(self):
        return self.read(self.take('H'))

    def layout(self):
        name, width = self.string().decode(), self.take('B')
        self.string()
        return name, width


def read(path):
    with open(path, 'rb') as file:
        return file.read()


def round_up(number, step):
    return -(-number // step) * step


def key_of(letter, *numbers):
    return letter + b''.join(struct.pack('>Q', n) for n in numbers)


def ungcm(key, bound, mac, text):
    return AESGCM(key).decrypt(bytes(12), text + mac, bound)


class Label:
    def __init__(self, data):
        assert data[:8] == b'ncfslabl'
        self.body = data[16:16 + Fields(data[8:]).take('I')]
        at = Fields(self.body)
        assert at.take('I') == 1
        features = [(at.take('B'), at.string()) for _ in range(at.take('B'))]
        assert (1, b'encryption') in features
        self.pool = at.read(16)
        self.member, generation, confirmed, _, _ = at.take('IIIQB')
        self.rank = confirmed, generation
        at.string()
        assert not at.string()
        at.string()
        at.layout()
        at.take('II')
        self.places = {}
        for _ in range(at.take('B')):
            place, member = at.take('BIIIIB')[:2]
            self.places[place] = member
            at.string()
        self.checkpoint = at.take('QQIQQQ')[:3]
        self.journals = [at.take('QQQQ') for _ in range(at.take('B'))]
        at.read(20 + 36 * len(self.places))
        at.read(12 * at.take('B'))
        self.wrap = at.take('B16s16s32s')


class Pool:
    def __init__(self, passphrase, backends):
        labels = [(Label(read(path)), backend) for backend in backends
                  for path in glob.glob(backend + '/label-*')]
        self.members = {label.member: backend for label, backend in labels}
        self.label = max((pair[0] for pair in labels), key=lambda x: x.rank)
        cost, salt, mac, text = self.label.wrap
        key = Scrypt(salt, 32, 2 ** cost, 8, 1).derive(passphrase)
        self.master = ungcm(key, self.label.pool, mac, text)
        body = self.label.body
        start = len(body) - 2 - Fields(body[-2:]).take('H') - 32
        self.open(b'ncfs label', body[:start], body[start:-2])

        self.records, self.segments = {}, {}
        self.load_checkpoint(*self.label.checkpoint)
        for journal in self.label.journals:
            self.replay(*journal)

    def derive(self, salt, purpose, length):
        return HKDF(hashes.SHA256(), length, salt, purpose).derive(self.master)

    def open(self, purpose, bound, envelope):
        return ungcm(self.derive(envelope[:16], purpose, 32), bound,
                     envelope[16:32], envelope[32:])

    def copy(self, holders, name):
        place = (holders & -holders).bit_length() - 1
        return Fields(read(f'{self.members[self.label.places[place]]}/{name}'))

    def body(self, at, magic, purpose, identity):
        header = at.read(24)
        if header[:4] != magic:
            return None
        return self.open(purpose, struct.pack('<Q', identity) + header[8:16],
                         at.read(Fields(header[4:]).take('I')))

    def load_checkpoint(self, identity, holders, parts):
        for part in range(parts):
            at = self.copy(holders, f'checkpoint-{identity:016x}-{part}')
            self.apply(zlib.decompress(
                self.body(at, b'ncfc', b'ncfs part', identity), -15))

    def replay(self, identity, holders, number, last):
        at = self.copy(holders, f'journal-{identity:016x}')
        while not last or number <= last:
            changes = self.body(at, b'ncfj', b'ncfs frame', identity)
            if changes is None:
                assert not last
                return
            self.apply(changes)
            number += 1

    def apply(self, changes):
        at = Fields(changes)
        while at.tell() < len(changes):
            kind = at.take('B')
            if kind == 3:
                segment, offset, length = at.take('QII')
                data = self.segments.setdefault(segment, bytearray())
                data[offset:offset + length] = at.read(length)
                continue
            key = at.string()
            if kind == 2:
                self.records.pop(key, None)
                continue
            self.records[key] = at.read(at.take('I'))
            if key[:1] == b's':
                self.segments.pop(int.from_bytes(key[1:], 'big'), None)

    def blocks(self, path, signer, nonce, trailer_digest):
        shard = read(path)
        slots, stripes, size = Fields(shard[40:]).take('III')
        assert slots == 1
        units = -(-size // UNIT)
        paged = size % UNIT == 0 and stripes * size >= 128 << 10
        step = UNIT if paged else 64
        start = round_up(64 + 4 * units * stripes, step)
        trailer = shard[start + stripes * size:]
        trailer = trailer[:round_up(16 * units * stripes, step)]
        assert hashlib.sha256(trailer).digest()[:16] == trailer_digest
        blocks = [shard[start + i * size:][:size] for i in range(stripes)]
        for n in range(units * stripes):
            signer.decrypt(struct.pack('<QI', nonce, n), trailer[16 * n:][:16],
                           blocks[n // units][n % units * UNIT:][:UNIT])
        return blocks

    def load_segment(self, identity):
        at = Fields(self.records[key_of(b's', identity)])
        flags, length, _, _ = at.take('BIII')
        assert flags & 1
        name, width = at.layout()
        places = [at.take('IIB16s')[:2] for _ in range(width)]
        keys = self.derive(at.read(16), b'ncfs segment', 64)
        shards = [
            self.blocks(f'{self.members[member]}/s{identity >> 12 & 255:02x}/'
                        f'{identity:016x}-{position:02x}-{tag:08x}',
                        AESGCM(keys[32:]), *at.take('Q16s'))
            for position, (member, tag) in enumerate(places)]
        count = width - {'raid0': 0, 'raid5': 1, 'raid6': 2}[name]
        stream = Cipher(algorithms.AES(keys[:32]), modes.CTR(bytes(16)))
        data = stream.decryptor().update(
            b''.join(b''.join(stripe) for stripe in zip(*shards[:count])))
        assert not any(data[length:])
        return inflate(at, Fields(data)) if flags & 2 else data[:length]

    def segment(self, identity):
        if identity not in self.segments:
            self.segments[identity] = self.load_segment(identity)
        return self.segments[identity]

    def file(self, path):
        inode = 1
        for name in path.strip('/').split('/'):
            entry = self.records[key_of(b'E', inode) + name.encode()]
            inode = Fields(entry).take('Q')
        size = Fields(self.records[key_of(b'I', inode)][56:]).take('Q')
        data = bytearray(size)
        for key, value in self.records.items():
            if key.startswith(key_of(b'e', inode)):
                encoding, segment, at, length = Fields(value).take('BQII')
                assert encoding == 0
                to = int.from_bytes(key[9:], 'big')
                data[to:to + length] = self.segment(segment)[at:at + length]
        return data[:size]


def inflate(table, data):
    _, length = table.take('BI')
    plain = bytearray()
    while len(plain) < length:
        piece = data.read(table.take('H'))
        if len(piece) < min(SLICE, length - len(plain)):
            piece = subprocess.run(['zstd', '-dc'], input=piece, check=True,
                                   stdout=subprocess.PIPE).stdout
        plain += piece
    return plain


if __name__ == '__main__':
    pool = Pool(read(sys.argv[1]).removesuffix(b'\n'), sys.argv[3:])
    sys.stdout.buffer.write(pool.file(sys.argv[2]))
